from tests.support import SmallSite, set_clock

PLANT = """
[grid]
buy = 0.3
[[battery]]
name = "b"
capacity_kwh = 40
max_kw = 10
[method.again]
replan = "6h"
"""


def test_a_plan_and_its_re_plan_from_one_run_are_two_revisions(tmp_path, monkeypatch):
    site = SmallSite(tmp_path, PLANT, power=20)
    site.save(site.readings.loc[:"2025-04-01 14:00"])
    set_clock(monkeypatch, "2025-04-01 15:30")
    for _ in range(2):
        site.run("2025-04-01", "--method=again")
        revisions = site.sql("SELECT revision, is_live FROM plan_revisions ORDER BY plan_id")
        assert revisions == [(1, False), (2, True)]
        assert site.sql("SELECT count(*) FROM plans") == [(1,)]
        assert site.sql("SELECT count(*) FROM replans") == [(1,)]
