-- Nothing stored is ever overwritten or deleted. Each public view shows the latest revision.

CREATE TABLE series_revisions (
    site VARCHAR NOT NULL,
    series VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    unit VARCHAR NOT NULL,
    settings_fingerprint VARCHAR NOT NULL,
    fingerprint VARCHAR NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

-- A revision holds only the readings that it adds, changes or withdraws.
CREATE TABLE reading_revisions (
    site VARCHAR NOT NULL,
    series VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    time TIMESTAMPTZ NOT NULL,
    seconds BIGINT NOT NULL,
    value DOUBLE,
    quality VARCHAR NOT NULL -- measured, filled or withdrawn
);

CREATE TABLE plan_revisions (
    plan_id BIGINT NOT NULL,
    site VARCHAR NOT NULL,
    date DATE NOT NULL,
    method VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    days INTEGER NOT NULL,
    timezone VARCHAR NOT NULL,
    step_seconds INTEGER NOT NULL,
    status VARCHAR NOT NULL,
    objective DOUBLE,
    bound DOUBLE,
    solve_seconds DOUBLE NOT NULL,
    message VARCHAR,
    warnings JSON NOT NULL,
    start_state JSON NOT NULL,
    end_state JSON NOT NULL,
    details JSON NOT NULL,
    settings JSON NOT NULL,
    fingerprint VARCHAR NOT NULL,
    product_version VARCHAR NOT NULL,
    flow_run VARCHAR,
    is_live BOOLEAN NOT NULL,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

CREATE TABLE settlement_revisions (
    settlement_id BIGINT NOT NULL,
    plan_id BIGINT NOT NULL,
    realised_cost DOUBLE, -- null once the actuals have been withdrawn
    violations BIGINT,
    end_state JSON NOT NULL,
    details JSON NOT NULL,
    fingerprint VARCHAR NOT NULL,
    flow_run VARCHAR,
    stored_at TIMESTAMPTZ NOT NULL DEFAULT now()
);

-- Curves are stored as runs: `steps` equal steps with one value. Hourly data held over 15-second
-- steps then takes 24 rows a day instead of 5,760.
CREATE TABLE forecast_runs (
    plan_id BIGINT NOT NULL, series VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    mean DOUBLE NOT NULL, std DOUBLE NOT NULL
);
CREATE TABLE scenario_runs (
    plan_id BIGINT NOT NULL, scenario INTEGER NOT NULL, probability DOUBLE NOT NULL,
    series VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE TABLE bound_runs (
    plan_id BIGINT NOT NULL, series VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    lower DOUBLE NOT NULL, upper DOUBLE NOT NULL
);
CREATE TABLE schedule_runs (
    plan_id BIGINT NOT NULL, asset VARCHAR NOT NULL, quantity VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE TABLE realised_runs (
    settlement_id BIGINT NOT NULL, asset VARCHAR NOT NULL, quantity VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    value DOUBLE NOT NULL
);

CREATE VIEW latest_readings AS
SELECT * FROM (
    SELECT * FROM reading_revisions
    QUALIFY row_number() OVER (PARTITION BY site, series, time ORDER BY revision DESC) = 1
) WHERE quality <> 'withdrawn';

CREATE VIEW latest_plans AS
SELECT p.*, s.settlement_id, s.realised_cost, s.violations, s.end_state AS settled_state,
       s.details AS settled_details, s.fingerprint AS settled_fingerprint
FROM plan_revisions p
SEMI JOIN (
    SELECT site, date, method, max(revision) AS revision FROM plan_revisions GROUP BY ALL
) USING (site, date, method, revision)
LEFT JOIN (
    SELECT plan_id, max(settlement_id) AS settlement_id FROM settlement_revisions GROUP BY ALL
) newest USING (plan_id)
LEFT JOIN settlement_revisions s ON s.settlement_id = newest.settlement_id;

CREATE VIEW observations AS
SELECT site, series, time, value, quality FROM latest_readings;

CREATE VIEW plans AS
SELECT site, date, method, status, objective, bound, realised_cost, violations, solve_seconds
FROM latest_plans;

CREATE VIEW forecasts AS
SELECT site, date, method, series,
       to_timestamp(start + r.step_seconds * unnest(range(steps))) AS time, mean, std
FROM forecast_runs r JOIN latest_plans USING (plan_id);

CREATE VIEW scenarios AS
SELECT site, date, method, scenario, probability, series,
       to_timestamp(start + r.step_seconds * unnest(range(steps))) AS time, value
FROM scenario_runs r JOIN latest_plans USING (plan_id);

CREATE VIEW bounds AS
SELECT site, date, method, series,
       to_timestamp(start + r.step_seconds * unnest(range(steps))) AS time, lower, upper
FROM bound_runs r JOIN latest_plans USING (plan_id);

CREATE VIEW schedules AS
SELECT site, date, method,
       to_timestamp(start + r.step_seconds * unnest(range(steps))) AS time, asset, quantity, value
FROM schedule_runs r JOIN latest_plans USING (plan_id);

CREATE VIEW realised AS
SELECT site, date, method,
       to_timestamp(start + r.step_seconds * unnest(range(steps))) AS time, asset, quantity, value
FROM realised_runs r JOIN latest_plans USING (settlement_id);
