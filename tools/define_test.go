package tools

import (
	"context"
	"reflect"
	"testing"

	"github.com/invopop/jsonschema"
	"github.com/stretchr/testify/assert"

	"graphconductor/conductor"
)

func TestTheStatusIsTakenFromTheOutputType(t *testing.T) {
	type Outcome struct {
		Result conductor.Status `json:"status"`
	}
	type embedding struct {
		ID string `json:"id"`
		Outcome
	}
	type nesting struct {
		Inner Outcome `json:"inner"`
	}
	for _, test := range []struct {
		output any
		status conductor.Status
		json   string
	}{
		{&Outcome{conductor.Queued}, conductor.Queued, `{"status":"QUEUED"}`},
		{&embedding{"a", Outcome{conductor.Duplicate}}, conductor.Duplicate, `{"id":"a","status":"DUPLICATE"}`},
		{&nesting{Outcome{conductor.Queued}}, conductor.Success, `{"status":"SUCCESS","inner":{"status":"QUEUED"}}`},
	} {
		reply := newStandardDialect(reflect.TypeOf(test.output).Elem()).reply(test.output)
		assert.Equal(t, test.status, reply.Status)
		assert.Equal(t, test.json, string(reply.JSON))
	}
}

// counted counts the schemas that are built from it.
type counted struct {
	Name string `json:"name"`
}

var schemasBuilt int

func (counted) JSONSchemaExtend(*jsonschema.Schema) { schemasBuilt++ }

func TestASchemaIsBuiltOnceAndOnlyWhenNeeded(t *testing.T) {
	for _, cache := range []*schemaCache{inputSchemas, outputSchemas, fullOutputSchemas} {
		cache.byType.Delete(reflect.TypeFor[counted]())
	}
	schemasBuilt = 0
	echo := func(_ *conductor.Session, _ context.Context, in counted) (*counted, error) { return &in, nil }
	var first, second Catalog
	first.add("test", define(spec{name: "echo"}, echo))
	second.add("test", define(spec{name: "echo"}, echo))

	for toolset, name := range first.Names() {
		assert.Equal(t, "test/echo", toolset+"/"+name)
	}
	assert.Zero(t, schemasBuilt)
	assert.Equal(t, first.All(), second.All())
	assert.Equal(t, 2, schemasBuilt, "the input and the output")
	assert.Equal(t, first.Describe(), second.Describe())
	assert.Len(t, second.Actions(), 1)
	assert.Equal(t, 3, schemasBuilt, "and the full output")
}
