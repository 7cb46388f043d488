import re
from collections import Counter
from pathlib import Path

import pypsa_coopt


def test_no_two_classes_share_a_name():
    sources = (file.read_text("utf-8") for file in Path(pypsa_coopt.__file__).parent.rglob("*.py"))
    counts = Counter(name for source in sources for name in re.findall(r"^ *class (\w+)[(:]", source, re.M))
    assert "Benders" in counts and [name for name, count in counts.items() if count > 1] == []
