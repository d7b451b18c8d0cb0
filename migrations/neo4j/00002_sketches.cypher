// The nodes of Flowsint sketches that the journal knows.
CREATE CONSTRAINT conductor_sketched IF NOT EXISTS FOR (n:_Sketched) REQUIRE (n._workspace, n._id) IS UNIQUE;
