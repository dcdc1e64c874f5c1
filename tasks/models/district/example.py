"""The 33-bus feeder, a made-up heat network, and generated demand."""

from datetime import date

import numpy as np

from tasks.models.generated import Calendar, table

# Baran and Wu, "Network reconfiguration in distribution systems for loss reduction and load
# balancing", 1989, as pandapower gives it: from, to, ohms (r, x), and the load at `to` (kW, kvar).
BARAN_WU = (
    (1, 2, 0.0922, 0.0470, 100, 60),
    (2, 3, 0.4930, 0.2511, 90, 40),
    (3, 4, 0.3660, 0.1864, 120, 80),
    (4, 5, 0.3811, 0.1941, 60, 30),
    (5, 6, 0.8190, 0.7070, 60, 20),
    (6, 7, 0.1872, 0.6188, 200, 100),
    (7, 8, 0.7114, 0.2351, 200, 100),
    (8, 9, 1.0300, 0.7400, 60, 20),
    (9, 10, 1.0440, 0.7400, 60, 20),
    (10, 11, 0.1966, 0.0650, 45, 30),
    (11, 12, 0.3744, 0.1238, 60, 35),
    (12, 13, 1.4680, 1.1550, 60, 35),
    (13, 14, 0.5416, 0.7129, 120, 80),
    (14, 15, 0.5910, 0.5260, 60, 10),
    (15, 16, 0.7463, 0.5450, 60, 20),
    (16, 17, 1.2890, 1.7210, 60, 20),
    (17, 18, 0.7320, 0.5740, 90, 40),
    (2, 19, 0.1640, 0.1565, 90, 40),
    (19, 20, 1.5042, 1.3554, 90, 40),
    (20, 21, 0.4095, 0.4784, 90, 40),
    (21, 22, 0.7089, 0.9373, 90, 40),
    (3, 23, 0.4512, 0.3083, 90, 50),
    (23, 24, 0.8980, 0.7091, 420, 200),
    (24, 25, 0.8960, 0.7011, 420, 200),
    (6, 26, 0.2030, 0.1034, 60, 25),
    (26, 27, 0.2842, 0.1447, 60, 25),
    (27, 28, 1.0590, 0.9337, 60, 20),
    (28, 29, 0.8042, 0.7006, 120, 70),
    (29, 30, 0.5075, 0.2585, 200, 600),
    (30, 31, 0.9744, 0.9630, 150, 70),
    (31, 32, 0.3105, 0.3619, 210, 100),
    (32, 33, 0.3410, 0.5302, 60, 40),
)
# from, to, length in m, diameter in mm, flow in kg/s
PIPES = (
    (1, 2, 900, 200, 24),
    (2, 3, 600, 150, 18),
    (3, 4, 700, 125, 12),
    (2, 5, 400, 100, 6),
    (3, 6, 350, 100, 6),
    (4, 7, 300, 80, 5),
    (4, 8, 500, 100, 7),
)
NODE_FLOWS = {1: 24, 2: 0, 3: 0, 4: 0, 5: 6, 6: 6, 7: 5, 8: 7}


def files(until: date) -> dict[str, bytes]:
    days = Calendar.ending(until, 120, "Europe/Copenhagen", 300)
    shape = 1_700 + 900 * days.peak(11, 3.5) + 1_200 * days.peak(18.5, 2.2)
    power = shape * (1 + 0.02 * days.noise("power", 4) + 0.015 * days.noise("flicker", 0.1))
    heat = (2_350 + 250 * days.winter) * (0.9 + 0.25 * days.peak(7, 2.5) + 0.15 * days.peak(19, 3))
    heat *= 1 + 0.035 * days.noise("weather", 12) + 0.015 * days.noise("heat", 0.2)
    clearness = np.clip(0.7 + 0.12 * days.noise("cloud", 1), 0.1, 1)
    pv = (days.peak(12.5, 2.8) - 0.15).clip(min=0) * (900 - 300 * days.winter) * clearness
    loads = [(1, 0, 0), *((to, kw, kvar) for _, to, _, _, kw, kvar in BARAN_WU)]
    nodes = [
        (node, 125 * flow * (node > 1), flow, 70, 100, 35, 70) for node, flow in NODE_FLOWS.items()
    ]
    limits = "supply_min_c,supply_max_c,return_min_c,return_max_c"
    return {
        "meter.csv": days.csv(power_kw=power, heat_kw=heat, pv_kw=pv),
        "buses.csv": table("bus,load_kw,load_kvar", loads),
        "lines.csv": table(
            "from,to,r_ohm,x_ohm,max_kw",
            [(*line[:4], 4_000 if line[1] <= 6 else 2_000) for line in BARAN_WU],
        ),
        "nodes.csv": table(f"node,heat_load_kw,mass_flow_kg_s,{limits}", nodes),
        "pipes.csv": table(
            "from_node,to_node,length_m,diameter_mm,mass_flow_kg_s,heat_loss_w_per_mk",
            [(*pipe, 0.3) for pipe in PIPES],
        ),
    }
