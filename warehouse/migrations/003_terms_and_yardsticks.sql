-- The plant and the tariff that plans were made for. A plan's details name its key under "terms".
CREATE TABLE terms (
    site VARCHAR NOT NULL,
    key VARCHAR NOT NULL,
    settings JSON NOT NULL,
    plant VARCHAR NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

-- One row for each comparison of a range. `figures` holds every yardstick and saving.
CREATE TABLE comparison_revisions (
    site VARCHAR NOT NULL,
    first_date DATE NOT NULL,
    last_date DATE NOT NULL,
    revision INTEGER NOT NULL,
    fingerprint VARCHAR NOT NULL,
    figures JSON NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

CREATE VIEW latest_comparisons AS
SELECT *, json_array_length(figures, 'dates')::INTEGER AS days FROM comparison_revisions
QUALIFY row_number() OVER (PARTITION BY site, first_date, last_date ORDER BY revision DESC) = 1;

CREATE VIEW yardsticks AS
SELECT site, first_date, last_date, days,
       unnest(from_json(figures -> 'yardsticks',
           '[{"name": "VARCHAR", "cost": "DOUBLE", "is_lower_bound": "BOOLEAN"}]'), recursive := true)
FROM latest_comparisons;

CREATE VIEW savings AS
SELECT site, first_date, last_date, days,
       unnest(from_json(figures -> 'savings',
           '[{"method": "VARCHAR", "against": "VARCHAR", "saving": "DOUBLE", "captured": "DOUBLE"}]'),
           recursive := true)
FROM latest_comparisons;
