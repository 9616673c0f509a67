"""`hamid template`: commented copies of the common models, to edit."""

from pathlib import Path

from hamid_jax.errors import InputError, suggest
from hamid_jax.files import write_for_user

_FOLDER = Path(__file__).resolve().parents[1] / "templates"


def template_command(name: str | None, out: str | None, force: bool) -> None:
    """With no name, list them. With no `out`, print the one that is named."""
    texts = {path.stem: path.read_text(encoding="utf-8") for path in sorted(_FOLDER.glob("*.yaml"))}
    if name is None:
        for each, text in texts.items():
            print(f"{each:<16}{text.splitlines()[0].removeprefix('# ')}")
        return
    if (text := texts.get(name.lower().replace("_", "-"), "")) == "":
        raise InputError(f"unknown template {name!r}; {suggest(name.lower(), texts)}")
    if out is None:
        print(text, end="")
        return
    refuse_to_overwrite(out, force)
    write_for_user(Path(out), text)
    print(f"wrote {out}; name its `measure` after your file's columns, then run `hamid identify`")


def refuse_to_overwrite(out: str, force: bool) -> None:
    if Path(out).exists() and not force:
        raise InputError(f"{out} exists; choose another name, or add --force to overwrite it")
