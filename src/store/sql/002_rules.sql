CREATE TABLE storage_rules (
    -- Internal: what may not be stored. It has one row, which every writer obeys.
    history_from TEXT, -- meetings and occurrences before this are not kept; NULL keeps all
    withheld     TEXT, -- digest of the list of erased and excluded people, which is a private file
    swept        TEXT  -- that digest, once no trace of them is left
);
INSERT INTO storage_rules DEFAULT VALUES;
