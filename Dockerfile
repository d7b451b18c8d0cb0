# Untried: no container engine has built this file or run compose.yaml.
FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /graph-conductor ./cmd/graph-conductor

# Alpine rather than scratch, for its CA certificates and for wget in health checks.
FROM alpine:3
RUN adduser -D -H -u 10001 conductor && install -d -o conductor -g conductor -m 700 /data
COPY --from=build /graph-conductor /usr/local/bin/graph-conductor
USER 10001:10001
ENV GRAPH_CONDUCTOR_DATA=/data
VOLUME /data
EXPOSE 8765
ENTRYPOINT ["graph-conductor"]
CMD ["serve", "--http", "0.0.0.0:8765"]
