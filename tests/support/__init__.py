from pathlib import Path

REPO = Path(__file__).parents[2]
