CREATE TABLE grants (
    -- One row for each consent. A new consent is a new row, so a slow refresh of the old one
    -- has nothing to overwrite. Times are epoch milliseconds.
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    provider      TEXT NOT NULL,    -- the meeting service
    source_id     TEXT,             -- whose it is; NULL until the provider has told us
    imported      INTEGER NOT NULL, -- 1 if it came from an operator, 0 from a consent
    version       INTEGER NOT NULL DEFAULT 0, -- counts refreshes that ended, well or badly
    expires_at    INTEGER NOT NULL, -- when the access token expires; 0 if there is none yet
    due_at        INTEGER NOT NULL, -- when to refresh next
    attempted_at  INTEGER NOT NULL, -- when the last refresh began
    good_client   TEXT,             -- digest of the client id and secret that last worked
    tried_client  TEXT,             -- digest of those that were last refused
    failing_since INTEGER,          -- the first of the current run of failures
    failure       TEXT,             -- the latest of them
    dead_since    INTEGER,          -- when the grant was found dead; its token is kept
    sealed        BLOB NOT NULL,    -- the encrypted tokens, bound to provider and source_id
    UNIQUE (provider, source_id)
);
CREATE INDEX grants_by_due ON grants (provider, due_at);
CREATE INDEX grants_by_attempt ON grants (attempted_at);
CREATE INDEX grants_failing ON grants (id) WHERE failure IS NOT NULL;

CREATE TABLE imports (
    digest   TEXT PRIMARY KEY, -- recognises an imported token, so that it is not sent twice
    grant_id INTEGER NOT NULL REFERENCES grants ON DELETE CASCADE -- what became of it
) WITHOUT ROWID;
CREATE INDEX imports_by_grant ON imports (grant_id);

CREATE TABLE key (
    digest TEXT NOT NULL -- recognises the key that every grant is sealed with
);
