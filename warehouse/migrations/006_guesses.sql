-- How each series' files were read where it took a guess. `key` is the site file's key that settles it.
CREATE TABLE guess_revisions (
    site VARCHAR NOT NULL,
    series VARCHAR NOT NULL,
    key VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

CREATE VIEW guesses AS
SELECT site, series, key, value, stored_at AS since FROM guess_revisions
QUALIFY row_number() OVER (PARTITION BY site, series, key ORDER BY stored_at DESC) = 1;
