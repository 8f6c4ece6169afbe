-- Times are Unix seconds.

CREATE TABLE run (
    id      INTEGER PRIMARY KEY CHECK (id = 1),
    round   INTEGER NOT NULL, -- how many are committed
    attempt INTEGER NOT NULL  -- how many were begun
) STRICT;
INSERT INTO run VALUES (1, 0, 0);

-- Model, optimiser and bank after the last committed round.
CREATE TABLE teacher (
    id    INTEGER PRIMARY KEY CHECK (id = 1),
    state BLOB NOT NULL
) STRICT;

-- Round 0 is the warm start.
CREATE TABLE models (round INTEGER PRIMARY KEY, model BLOB NOT NULL) STRICT;
CREATE TABLE reports (round INTEGER PRIMARY KEY, json TEXT NOT NULL) STRICT;
CREATE TABLE scores (round INTEGER PRIMARY KEY, macro_f1 REAL NOT NULL) STRICT;

-- The sum of an attempt that has been paid for but not yet committed.
CREATE TABLE pending (
    id    INTEGER PRIMARY KEY CHECK (id = 1),
    state BLOB NOT NULL
) STRICT;

-- Zero-concentrated privacy loss, which adds up over attempts. Rows are never removed.
CREATE TABLE spends (attempt INTEGER PRIMARY KEY, rho REAL NOT NULL) STRICT;

CREATE TABLE fixed_groups (site TEXT PRIMARY KEY, number INTEGER NOT NULL) STRICT;

CREATE TABLE sites (
    name                TEXT PRIMARY KEY,
    identity            BLOB NOT NULL UNIQUE,
    certificate_expires INTEGER NOT NULL
) STRICT;

CREATE TABLE revocations (identity BLOB PRIMARY KEY, time INTEGER NOT NULL) STRICT;

CREATE TABLE invitations (
    public_key BLOB PRIMARY KEY,
    site       TEXT NOT NULL,
    expires    INTEGER NOT NULL,
    used_by    BLOB
) STRICT;
