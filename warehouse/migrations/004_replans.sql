-- A live horizon gains a plan revision with each re-plan. Those revisions share a lineage: the
-- first word of their fingerprints.
CREATE TABLE replan_revisions (
    replan_id BIGINT NOT NULL,
    site VARCHAR NOT NULL,
    date DATE NOT NULL,
    method VARCHAR NOT NULL,
    lineage VARCHAR NOT NULL,
    made_at BIGINT NOT NULL,
    start BIGINT NOT NULL,
    status VARCHAR NOT NULL,
    objective DOUBLE,
    solve_seconds DOUBLE NOT NULL,
    message VARCHAR,
    start_state JSON NOT NULL
);
CREATE TABLE replan_runs (
    replan_id BIGINT NOT NULL, asset VARCHAR NOT NULL, quantity VARCHAR NOT NULL,
    start BIGINT NOT NULL, step_seconds INTEGER NOT NULL, steps INTEGER NOT NULL,
    value DOUBLE NOT NULL
);

CREATE VIEW latest_replans AS
SELECT r.* FROM replan_revisions r
JOIN latest_plans p USING (site, date, method)
WHERE r.lineage = split_part(p.fingerprint, ' ', 1)
QUALIFY row_number() OVER (PARTITION BY site, date, method, made_at ORDER BY replan_id DESC) = 1;

CREATE VIEW replans AS
SELECT site, date, method, to_timestamp(made_at) AS made_at, to_timestamp(start) AS in_force_from,
       status, objective, solve_seconds, message, start_state
FROM latest_replans;

CREATE VIEW replan_schedules AS
SELECT site, date, method, to_timestamp(made_at) AS made_at,
       to_timestamp(r.start + r.step_seconds * unnest(range(steps))) AS time, asset, quantity, value
FROM replan_runs r JOIN latest_replans USING (replan_id);
