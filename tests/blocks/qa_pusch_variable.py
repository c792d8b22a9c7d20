import sys
from pathlib import Path

import yaml

from companion import compiled
from support import ROOT, process


def test_the_loopback_runs_on_5g_slots_from_its_variable():
    flowgraph = yaml.safe_load((ROOT / "examples/packet_loopback.grc").read_text())
    (form,) = (x for x in flowgraph["blocks"] if x["id"] == "onebitprq_frame_format")
    form |= {"id": "onebitprq_pusch", "parameters": {"num_users": "2", "mcs": "4"}}
    (channel,) = (x for x in flowgraph["blocks"] if x["name"] == "channel")
    channel["parameters"]["frequency_offset"] = "[4e-5, -3e-5]"  # within 350 Hz
    Path("packet_loopback.grc").write_text(yaml.safe_dump(flowgraph))
    script = compiled(Path("packet_loopback.grc").resolve())
    assert "onebitprq.Pusch(" in script.read_text()
    done = process(sys.executable, script)
    assert (done.status, done.err) == (0, "")
    assert done.out.count(" 0 lost") == 3
