description: Pull the domains out of reports, and rate each list with one rater that all flows share.
tags: [triage]
parameters:
  strictness: {type: strictness, description: How readily a domain counts as a risk}

# One for the workspace. It answers requests.
class:
  "rate:{class}":
    request: "rate:{workspace}:{class}"
    response: "ratings:{workspace}:{class}"
    settings:
      prompt: Rate each domain in the message as safe or risky.
      strictness: "{strictness}"

# One for each flow. What it finds goes on to the rater.
flow:
  "extract:{id}":
    input: "reports:{workspace}:{id}"
    output: "rate:{workspace}:{class}"
    settings:
      prompt: List the domains that the report names.

interfaces:
  report: "reports:{workspace}:{id}"
  rate:
    request: "rate:{workspace}:{class}"
    response: "ratings:{workspace}:{class}"
