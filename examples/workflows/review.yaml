description: Enrich a domain, have the findings checked, then ask a reviewer. Anything but a yes undoes the writes.
entryStepId: enrich
steps:
  - id: enrich
    kind: agent
    agentId: enrichers
    prompt: >-
      Add the domain {{ctx.domain}} and the addresses that it resolves to, under this task's correlation_id.
      Answer with the domain's node_id and a summary of one sentence.
    resultSchema:
      type: object
      required: [node_id, summary]
      properties: {node_id: {type: string}, summary: {type: string}}
    timeout: PT1H
    fallbackTransitionId: not-enriched

  - id: validate
    kind: agent
    agentId: validators
    prompt: >-
      Read the region around {{steps.enrich.node_id}}, and check this claim against it: {{steps.enrich.summary}}
      Answer with valid, true or false.
    resultSchema:
      type: object
      required: [valid]
      properties: {valid: {type: boolean}}
    postcondition: {op: eq, path: stepResult.valid, value: true}
    timeout: PT1H
    fallbackTransitionId: not-valid

  - id: approve
    kind: human
    human:
      principal: {kind: role, ref: reviewers}
      message: "Keep what was found on {{ctx.domain}}? {{steps.enrich.summary}}"
      deadline: P2D
      reminderInterval: PT8H
    fallbackTransitionId: not-approved

  - id: keep
    kind: action
    actionId: submit_command
    input:
      command_type: update_node
      payload: {id: "{{steps.enrich.node_id}}", properties: {reviewed: true}}

  # With no correlation_id, revert_run undoes this run. What others have built on it since stays.
  - id: undo
    kind: action
    actionId: revert_run
    input: {on_conflict: keep}

transitions:
  - {id: enriched, source: enrich, target: validate}
  - {id: valid, source: validate, target: approve}
  - {id: approved, source: approve, target: keep, guard: {op: eq, path: stepResult.approved, value: true}}
  - {id: not-enriched, source: enrich, target: undo}
  - {id: not-valid, source: validate, target: undo}
  - {id: not-approved, source: approve, target: undo}
