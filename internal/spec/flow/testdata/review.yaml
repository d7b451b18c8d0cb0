description: Enrich a domain, and undo it if a reviewer says no
entryStepId: enrich
parameters:
  depth: integer
steps:
  - id: enrich
    kind: agent
    agentId: "enrichers:{workspace}"
    prompt: "Look up {{ctx.domain}} to depth {depth}, café included"
    postcondition: {op: exists, path: stepResult.found}
    fallbackTransitionId: give-up
  - id: pause
    kind: timer
    timer:
      duration: PT5M
    fallbackTransitionId: again
  - id: approve
    kind: human
    human:
      principal: {kind: role, ref: reviewers}
      message: "Keep {{steps.enrich.found}} findings?"
      deadline: P2D
    fallbackTransitionId: rejected
  - id: keep
    kind: action
    actionId: get_status
  - id: undo
    kind: action
    actionId: revert_run
    input:
      correlation_id: "{{ctx.run.id}}"
transitions:
  - {id: found, source: enrich, target: approve, guard: {op: gt, path: stepResult.found, value: 0}}
  - id: retry
    source: enrich
    target: pause
    guard:
      op: and
      args:
        - {op: eq, path: stepResult.found, value: 0}
        - {op: lt, path: ctx.stepAttempts.enrich, value: 3}
  - {id: give-up, source: enrich, target: undo}
  - {id: again, source: pause, target: enrich}
  - {id: approved, source: approve, target: keep, guard: {op: eq, path: stepResult.approved, value: true}}
  - {id: rejected, source: approve, target: undo}
triggers:
  - {id: new-domain, kind: graph, entityType: Domain, op: created}
  - {id: by-hand, kind: manual}
