CREATE VIEW worst_cases AS
SELECT site, date, method,
       generate_subscripts((details -> 'worst_probabilities')::DOUBLE[], 1) AS scenario,
       unnest((details -> 'worst_probabilities')::DOUBLE[]) AS worst_probability,
       unnest((details -> 'scenario_costs')::DOUBLE[]) AS cost
FROM latest_plans;
