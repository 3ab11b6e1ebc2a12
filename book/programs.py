"""Finds or installs the programs that make the site: Quarto, and KaTeX for the formulas."""

import shutil
import subprocess
from pathlib import Path

QUARTO_VERSION = "1.9.38"  # as in .github/workflows/ci.yml
KATEX_VERSION = "0.16.22"


def find_quarto(build: Path) -> list[str]:
    """The command that runs Quarto: your own, or else one installed under `build`."""
    if quarto := shutil.which("quarto"):
        return [quarto]
    installer = shutil.which("micromamba") or shutil.which("conda")
    if installer is None:
        raise SystemExit(
            f"The site needs Quarto. Install version {QUARTO_VERSION} or later from "
            "https://quarto.org/docs/get-started/, or install micromamba or conda, with which "
            "'make docs' fetches it. Then run 'make docs' again."
        )

    prefix = build / f"quarto-{QUARTO_VERSION}"
    finished = prefix / ".installed"
    if not finished.exists():
        print(f"Installing Quarto {QUARTO_VERSION} from conda-forge into {prefix}", flush=True)
        shutil.rmtree(prefix, ignore_errors=True)
        create = [installer, "create", "--yes", "--quiet", "--prefix", str(prefix)]
        package = ["--override-channels", "--channel", "conda-forge", f"quarto={QUARTO_VERSION}"]
        subprocess.run([*create, *package], check=True)
        finished.touch()
    # That Quarto finds its own tools only in an activated environment.
    return [installer, "run", "--prefix", str(prefix), "quarto"]


def find_katex(build: Path) -> Path | None:
    """The folder of KaTeX's package, installed under `build`; None if npm cannot supply it."""
    prefix = build / f"katex-{KATEX_VERSION}"
    package = prefix / "node_modules" / "katex"
    npm = shutil.which("npm")
    if npm is None:
        return None
    if not package.exists():
        prefix.mkdir(parents=True, exist_ok=True)
        plainly = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"]
        install = [npm, "install", "--prefix", str(prefix), f"katex@{KATEX_VERSION}"]
        if subprocess.run([*install, *plainly]).returncode:
            return None
    return package
