-- The change feed. The triggers that fill change_log are made from the schema, in feed/log.rs.
CREATE TABLE change_log (
    -- Internal: the latest update or delete of each row. Read it with `meetsync changes`.
    seq        INTEGER PRIMARY KEY AUTOINCREMENT, -- internal: the order of changes
    table_name TEXT NOT NULL,    -- internal: where the row is
    row_id     INTEGER NOT NULL, -- internal: its id
    deleted    INTEGER NOT NULL, -- internal: 1 for a delete, 0 for an update
    logged     INTEGER NOT NULL  -- internal: when, in seconds since 1970
);
CREATE UNIQUE INDEX changes_by_row ON change_log (table_name, row_id);

CREATE TABLE change_epochs (
    -- Internal: one row for each time that a process began to write, to recognise a restore.
    id       INTEGER PRIMARY KEY, -- internal: their order
    name     TEXT NOT NULL,    -- internal: random, and part of every cursor
    progress INTEGER NOT NULL, -- internal: how many ids the file had given out by then
    began    INTEGER NOT NULL  -- internal: when, in seconds since 1970
);

CREATE TABLE change_feed (
    -- Internal: one row of facts about the feed.
    installation TEXT NOT NULL,   -- internal: random; marks our tables in PostgreSQL
    pruned_seq   INTEGER NOT NULL -- internal: change_log is whole only after this
);
INSERT INTO change_feed VALUES (lower(hex(randomblob(8))), 0);
