from pathlib import Path

from adtopt.cases.library.generator import instances
from adtopt.formulations.reading.files import write_whole

for name, text in instances().items():
    write_whole(Path(__file__).with_name(f"{name}.toml"), text)
