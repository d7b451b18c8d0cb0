package console

import (
	"fmt"

	"graphconductor/conductor"
)

const (
	claimsShown = 50
	// claimedShown is how many of a claim's ids are named.
	claimedShown = 4
)

type claimsData struct {
	Claims []claimEntry
	Pager  pager
}

type claimEntry struct {
	conductor.ClaimInfo
	Subjects []*subject
	More     int
}

func claimsPage(v *visit) error {
	skip, err := v.number("cursor")
	if err != nil {
		return err
	}
	data := &claimsData{}
	return v.showWith(view{Template: "claims", Title: "Claims", Section: "claims", Live: true, Data: data}, func(f *frame) error {
		from, next := 0, ""
		if skip != nil {
			from = int(min(max(*skip, 0), int64(len(f.claims))))
		}
		to := min(from+claimsShown, len(f.claims))
		if to < len(f.claims) {
			next = fmt.Sprint(to)
		}
		for _, claim := range f.claims[from:to] {
			data.Claims = append(data.Claims, v.claimEntry(claim))
		}
		data.Pager = v.pager("cursor", next)
		return nil
	})
}

func (v *visit) claimEntry(claim conductor.ClaimInfo) claimEntry {
	entry := claimEntry{ClaimInfo: claim, More: claim.TotalIDs}
	for _, ids := range [][]string{claim.NodeIDs, claim.EdgeIDs} {
		for _, id := range ids[:min(len(ids), claimedShown-len(entry.Subjects))] {
			entry.Subjects, entry.More = append(entry.Subjects, v.lookUp(id)), entry.More-1
		}
	}
	return entry
}

func breakClaim(v *visit) error {
	lease, err := v.session.ReleaseClaim(v.ctx(), conductor.ReleaseRequest{ClaimID: v.r.PostForm.Get("claim_id"), Force: true})
	if err != nil {
		return err
	}
	if lease.State != "broken" {
		return v.goTo("claims?done=claim-ended")
	}
	return v.goTo("claims?done=broken")
}
