package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"

	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/conductor/workflows"
	"graphconductor/internal/base/jsonx"
)

const maxAwaits = 20

type inboxData struct {
	Mine, Others           []question
	MinePager, OthersPager pager
}

// question is an open await, with form fields generated from its response schema.
type question struct {
	workflows.OpenAwait
	Fields []field
	// members names the response's member for each field. It is nil if one field holds the whole response.
	members []string
}

func (rc *requestContext) awaits(request workflows.AwaitsRequest) (*workflows.AwaitList, error) {
	return rc.workflows().Awaits(rc.ctx(), rc.session, request)
}

func inboxPage(rc *requestContext) error {
	mine, err := rc.awaits(workflows.AwaitsRequest{Mine: true, Page: rc.listPage("mine", maxAwaits)})
	if err != nil {
		return err
	}
	all, err := rc.awaits(workflows.AwaitsRequest{Page: rc.listPage("others", maxAwaits)})
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(all.Awaits, func(a workflows.OpenAwait) bool {
		return slices.Contains(a.WaitingFor, rc.user.who.Agent)
	})
	data := inboxData{
		Mine: questionsOf(mine.Awaits), MinePager: rc.pager("mine", mine.NextCursor),
		Others: questionsOf(others), OthersPager: rc.pager("others", all.NextCursor),
	}
	return rc.show(view{Template: "inbox", Title: "Inbox", Section: "inbox", Live: true, Data: data})
}

func questionsOf(awaits []workflows.OpenAwait) (questions []question) {
	for _, await := range awaits {
		q, schema := question{OpenAwait: await}, gjson.ParseBytes(await.ResponseSchema)
		for name, property := range jsonx.Members(cmp.Or(schema.Get("properties").Raw, "{}")) {
			if name == "approved" { // the Approve and Reject buttons supply this member
				continue
			}
			f := responseField(name, gjson.Parse(property))
			f.Name = fmt.Sprint("response.", len(q.Fields))
			f.Required = slices.ContainsFunc(schema.Get("required").Array(), func(required gjson.Result) bool {
				return required.Str == name
			})
			q.Fields, q.members = append(q.Fields, f), append(q.members, name)
		}
		if schema.IsObject() && !schema.Get("properties").Exists() {
			help := "JSON that fits " + shorten(300, schema.Raw)
			q.Fields = []field{{Name: "response", Label: "Response", Control: jsonControl, Help: help}}
		}
		questions = append(questions, q)
	}
	return questions
}

// responseField builds the field for one property of a response schema. The values of a choice are JSON, so that
// they keep their types.
func responseField(name string, property gjson.Result) field {
	f := field{Label: cmp.Or(property.Get("title").Str, name), Help: property.Get("description").Str}
	switch kind := property.Get("type").Str; {
	case property.Get("enum").IsArray():
		f.Control, f.Options = choiceControl, []option{{}}
		for _, value := range property.Get("enum").Array() {
			f.Options = append(f.Options, option{value.Raw, cmp.Or(value.String(), value.Raw)})
		}
	case kind == "boolean":
		f.Control, f.Options = choiceControl, []option{{}, {"true", "Yes"}, {"false", "No"}}
	case kind == "number" || kind == "integer":
		f.Control = numberControl
	case kind != "string":
		f.Control, f.Help = jsonControl, cmp.Or(f.Help, "JSON that fits "+shorten(300, property.Raw))
	}
	return f
}

// response returns the posted response as JSON, or "" if no field is filled in.
func (q question) response(form url.Values) (string, error) {
	object := jsonx.ParseObject("")
	for i, f := range q.Fields {
		if f.Control == choiceControl {
			f.Control = jsonControl
		}
		value, err := f.read(form)
		if err != nil || q.members == nil {
			return value, err
		}
		object.Set(q.members[i], value)
	}
	if object.String() == "{}" {
		return "", nil
	}
	return object.String(), nil
}

func answerAwait(rc *requestContext) error {
	form := rc.r.PostForm
	request := workflows.RespondRequest{AwaitID: form.Get("await_id"), Note: form.Get("note")}
	request.Approved = map[string]*bool{"true": new(true), "false": new(false)}[form.Get("approved")]
	open, err := rc.awaits(workflows.AwaitsRequest{CorrelationID: form.Get("run"), Page: conductor.Page{Limit: 1}})
	if err != nil {
		return err
	}
	for _, q := range questionsOf(open.Awaits) {
		if q.AwaitID != request.AwaitID {
			continue
		}
		response, err := q.response(form)
		if err != nil {
			return err
		}
		request.Response = workflows.Value(response)
	}
	answered, err := rc.workflows().Respond(rc.ctx(), rc.session, request)
	if err != nil {
		return err
	}
	page := "inbox?"
	if form.Get("from") == "run" {
		page = "run?id=" + url.QueryEscape(answered.CorrelationID) + "&"
	}
	if answered.AwaitState == "open" {
		return rc.redirectToPage(page + "done=answered-open")
	}
	return rc.redirectToPage(page + "done=answered")
}

// questionView is the argument of the "question" template, which needs the page for its form token.
type questionView struct {
	question
	Page *templateData
}

// QuestionView pairs a question with this page.
func (td *templateData) QuestionView(q question) any { return questionView{q, td} }
