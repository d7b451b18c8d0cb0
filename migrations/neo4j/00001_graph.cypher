// Every server runs every statement, so each must be safe to repeat. A semicolon ends each one.

CREATE CONSTRAINT conductor_cursor IF NOT EXISTS FOR (c:_Cursor) REQUIRE c.workspace IS UNIQUE;

// Its index also lists a workspace.
CREATE CONSTRAINT conductor_entity IF NOT EXISTS FOR (n:_Entity) REQUIRE (n._workspace, n._id) IS UNIQUE;
