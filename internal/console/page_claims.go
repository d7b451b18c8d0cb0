package console

import (
	"fmt"

	"graphconductor/conductor"
)

const (
	maxClaims = 50
	// maxClaimRefs limits how many of a claim's entities are named.
	maxClaimRefs = 4
)

type claimsData struct {
	Claims []claimEntry
	Pager  pager
}

type claimEntry struct {
	conductor.ClaimInfo
	Refs []*entityRef
	// More counts the claimed ids that are not in Refs.
	More int
}

// claimsPage pages through the claims that templateData has already read. Its cursor is an offset.
func claimsPage(rc *requestContext) error {
	skip, err := rc.intParam("cursor")
	if err != nil {
		return err
	}
	data := &claimsData{}
	page := view{Template: "claims", Title: "Claims", Section: "claims", Live: true, Data: data}
	return rc.showWith(page, func(td *templateData) error {
		from, next := 0, ""
		if skip != nil {
			from = int(min(max(*skip, 0), int64(len(td.claims))))
		}
		to := min(from+maxClaims, len(td.claims))
		if to < len(td.claims) {
			next = fmt.Sprint(to)
		}
		for _, claim := range td.claims[from:to] {
			data.Claims = append(data.Claims, rc.claimEntry(claim))
		}
		data.Pager = rc.pager("cursor", next)
		return nil
	})
}

func (rc *requestContext) claimEntry(claim conductor.ClaimInfo) claimEntry {
	entry := claimEntry{ClaimInfo: claim, More: claim.TotalIDs}
	for _, ids := range [][]string{claim.NodeIDs, claim.EdgeIDs} {
		for _, id := range ids[:min(len(ids), maxClaimRefs-len(entry.Refs))] {
			entry.Refs = append(entry.Refs, rc.lookUpRef(id))
			entry.More--
		}
	}
	return entry
}

func breakClaim(rc *requestContext) error {
	request := conductor.ReleaseRequest{ClaimID: rc.r.PostForm.Get("claim_id"), Force: true}
	lease, err := rc.session.ReleaseClaim(rc.ctx(), request)
	if err != nil {
		return err
	}
	if lease.State != "broken" {
		return rc.redirectToPage("claims?done=claim-ended")
	}
	return rc.redirectToPage("claims?done=broken")
}
