description: Résumé of each page
tags: [digest]
parameters:
  model: model
  words: integer
class:
  "summarise:{class}":
    request: "ask:{workspace}:{class}"
    response: "answer:{workspace}:{class}"
    settings:
      model: "{model}"
flow:
  "split:{id}":
    input: "pages:{workspace}:{id}"
    output: "ask:{workspace}:{class}"
    rejects: "rejects:{id}"
    settings:
      words: "{words}"
      note: "{words} words as {json}"
      overlap: 10
interfaces:
  load: "pages:{workspace}:{id}"
  summarise:
    request: "ask:{workspace}:{class}"
    response: "answer:{workspace}:{class}"
