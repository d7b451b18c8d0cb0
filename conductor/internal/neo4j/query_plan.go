package neo4j

import (
	"context"
	"errors"
	"reflect"
	"strings"

	bolt "github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/neo4j/neo4j-go-driver/v5/neo4j/db"
)

// operator is one step of a query's plan.
type operator struct{ name, details string }

// explain plans a query without running it, and returns its statement type and all operators of the plan.
func (t tx) explain(ctx context.Context, query string, args params) (bolt.StatementType, []operator, error) {
	result, err := t.Run(ctx, "EXPLAIN "+query, args)
	if err != nil {
		return 0, nil, err
	}
	summary, err := result.Consume(ctx)
	if err != nil {
		return 0, nil, err
	}
	operators, err := operatorsOf(summary.Plan())
	return summary.StatementType(), operators, err
}

// operatorsOf lists every operator of a plan. The driver's Children method has a bug: it returns the last
// child in place of each one, which would hide a branch from checkPlan. So this uses reflection to read the
// tree that the driver wraps.
func operatorsOf(plan bolt.Plan) ([]operator, error) {
	if wrapper := reflect.Indirect(reflect.ValueOf(plan)); wrapper.Kind() == reflect.Struct {
		tree := wrapper.FieldByName("plan")
		if tree.IsValid() && tree.Type() == reflect.TypeFor[*db.Plan]() && !tree.IsNil() {
			return flatten(*(*db.Plan)(tree.UnsafePointer()), nil), nil
		}
	}
	return nil, errors.New("the query's plan cannot be read")
}

func flatten(plan db.Plan, into []operator) []operator {
	name, _, _ := strings.Cut(plan.Operator, "@")
	into = append(into, operator{name, as[string](plan.Arguments["Details"])})
	for _, child := range plan.Children {
		into = flatten(child, into)
	}
	return into
}
