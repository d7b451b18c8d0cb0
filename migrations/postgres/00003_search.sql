-- +goose Up
-- The search index follows graph_history, and can be rebuilt from it.

-- seq and ordinal are the next history record to read. nodes is how many have been given a number.
CREATE TABLE search_cursors (
    slot      BIGINT GENERATED ALWAYS AS IDENTITY UNIQUE,
    workspace TEXT COLLATE "C" NOT NULL PRIMARY KEY,
    seq       BIGINT NOT NULL,
    ordinal   BIGINT NOT NULL,
    nodes     BIGINT NOT NULL
);

-- doc is the workspace's slot << 32 plus the node's number. version is the one indexed, or 0 for none.
CREATE TABLE search_nodes (
    doc       BIGINT NOT NULL PRIMARY KEY,
    workspace TEXT COLLATE "C" NOT NULL,
    id        TEXT COLLATE "C" NOT NULL,
    version   BIGINT NOT NULL,
    UNIQUE (workspace, id)
);
ALTER TABLE search_nodes ALTER workspace SET (n_distinct = 1);

-- Terms are made in Go and cast, so no parser or dictionary sees them. Every search would have to
-- read a pending list through, hence no fastupdate.
CREATE TABLE search_terms (
    doc   BIGINT NOT NULL PRIMARY KEY,
    terms TSVECTOR NOT NULL
);
CREATE INDEX search_terms_match ON search_terms USING gin (terms) WITH (fastupdate = off);

-- GIN finds every match before it returns one. So each row also has a term for the spans of 2^10,
-- 2^14 and 2^18 docs that it lies in, and a search asks for one span at a time.
CREATE FUNCTION conductor_span(doc BIGINT, bits INTEGER) RETURNS TEXT LANGUAGE sql IMMUTABLE
    AS $$ SELECT 'z' || bits::text || 'z' || (doc >> bits)::text $$;

-- conductor_match returns the first docs that match, in order. It widens its span while matches are
-- few, and narrows it again where they are many.
-- +goose StatementBegin
CREATE FUNCTION conductor_match(query TEXT, first_doc BIGINT, last_doc BIGINT, wanted BIGINT) RETURNS SETOF BIGINT
LANGUAGE plpgsql STABLE SET enable_bitmapscan = on SET enable_indexscan = off AS $$
DECLARE
    many CONSTANT INTEGER := 2048;
    from_start CONSTANT BOOLEAN := first_doc % (1 << 18) = 0;
    parsed CONSTANT TSQUERY := query::tsquery;
    bits INTEGER := 10;
    widest INTEGER := 18;
    in_span TSQUERY;
    docs BIGINT[];
BEGIN
    WHILE first_doc <= last_doc AND wanted > 0 LOOP
        in_span := parsed && conductor_span(first_doc, bits)::tsquery;
        docs := ARRAY(SELECT doc FROM (SELECT doc FROM search_terms WHERE terms @@ in_span AND doc + 0 >= first_doc LIMIT many) AS hits ORDER BY doc);
        IF cardinality(docs) = many THEN
            bits := bits - 4;
            widest := bits;
            CONTINUE;
        END IF;
        RETURN QUERY SELECT unnest(docs[1:wanted]);
        wanted := wanted - cardinality(docs);
        first_doc := ((first_doc >> bits) + 1) << bits;
        -- A wider span that starts earlier reads matches again, which is cheap only if all were counted.
        IF bits < widest AND (from_start OR first_doc % (16 << bits) = 0) THEN
            bits := bits + 4;
        END IF;
    END LOOP;
END $$;
-- +goose StatementEnd
