# Run this cell first. It installs the course's library, if that is missing or out of date.
def install_library(wheel_name: str, packages: list[str]) -> None:
    import importlib.util
    import re
    import site
    import subprocess
    import sys
    from pathlib import Path

    def version(text: str, before: str) -> list[int]:
        found = re.search(before + r"([\d.]+)", text)
        return [int(number) for number in found[1].split(".")] if found else []

    # The version is read from the file, since importing would keep an old library in memory.
    library = importlib.util.find_spec("scdesign")
    source = Path(library.origin).read_text("utf-8") if library and library.origin else ""
    is_current = version(source, '__version__ = "') >= version(wheel_name, "scdesign-")
    missing = [name for name in packages if not importlib.util.find_spec(name)]
    if is_current and not missing:
        return

    wheel = Path(wheel_name).resolve()
    if not is_current and not wheel.is_file():
        raise FileNotFoundError(
            f"{wheel.name} is not in {wheel.parent}. It came with this lesson. "
            "Copy or upload it there, and run this cell again."
        )
    print("Installing. This takes a minute or two, once.")
    wanted = missing if is_current else [str(wheel), *missing]
    command = [sys.executable, "-m", "pip", "install", "--prefer-binary", *wanted]
    pip = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if pip.returncode:
        raise RuntimeError(
            f"pip failed. It needs the internet, and Python 3.11 or later.\n{pip.stderr}"
        )
    if site.ENABLE_USER_SITE:  # pip may have made this folder after Python started
        site.addsitedir(site.getusersitepackages())
    importlib.invalidate_caches()
    print("Installed. Now save, and reload this page in your browser, so that the sliders show.")
    if "scdesign" in sys.modules:
        print("The older library is still loaded, so restart the kernel too.")
    else:
        print("If the next cells fail to import something, restart the kernel.")
