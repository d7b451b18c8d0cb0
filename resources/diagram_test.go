package resources

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
)

func TestADiagramNamesPeopleAndMarksEveryNodeOfAWideClaim(t *testing.T) {
	r := newFixture(t)
	ann := r.writer("ann", "editor", "w")
	person := ann.submit(createCommand("Individual", object{"full_name": "Jane Roe"})).Changes[0].ID
	for i := range 12 {
		ann.link(person, "OWNS", ann.domain("run", fmt.Sprintf("d%d.example", i)).Changes[0].ID)
	}
	ann.claim(conductor.ClaimRequest{NodeIDs: []string{person}, Hops: 1})
	markdown, _ := r.connect(true, "w").read("conductor://w/regions/" + person)
	assert.Equal(t, 13, strings.Count(markdown, ":::claimed"))
	assert.Contains(t, markdown, `n0["Jane Roe`)
}
