"""Shell completion of a sweep's keys: `hamid sweep -sc install=bash`.

Hydra finds the candidates. Its own shell scripts cannot be used, since they take the application
to be one word, and `hamid sweep` is two.
"""

import os
import shlex
import sys

from hamid_jax.errors import InputError, suggest

# -P keeps modules in the current folder from being imported at a press of Tab.
_ASK = f"{shlex.quote(sys.executable)} -P -m hamid_jax sweep -sc query=fish 2>/dev/null"

# Bash replaces only what follows a `=`, which it passes as $2. Minima are whole keys.
_BASH = f"""\
_hamid_complete() {{
    local line="${{COMP_LINE:0:$COMP_POINT}}" candidate
    local word="${{line##* }}"
    COMPREPLY=()
    [[ $line == *" sweep "* ]] || return 0
    while IFS= read -r candidate; do
        [[ -n $candidate ]] && COMPREPLY+=("${{candidate#"${{word%"${{2-$word}}"}}"}}")
    done < <(COMP_LINE="$line" {_ASK})
    return 0
}}
complete -o nospace -o default -F _hamid_complete hamid"""

_FISH = f"""\
function _hamid_complete
    COMP_LINE=(commandline -cp) {_ASK}
end
complete -c hamid -n '__fish_seen_subcommand_from sweep' -f -a '(_hamid_complete)'"""

_BASH_REMOVAL = "complete -r hamid 2>/dev/null; unset -f _hamid_complete"
_SCRIPTS = {
    "install": {"bash": _BASH, "zsh": _BASH, "fish": _FISH},
    "uninstall": {"bash": _BASH_REMOVAL, "zsh": _BASH_REMOVAL, "fish": "complete -e -c hamid"},
}


def answer(keys: list[str]) -> bool:
    """Print the script that is asked for; or prepare a query, and return False for Hydra's turn."""
    action, _, shell = " ".join(keys).partition("=")
    if action == "query" and "COMP_LINE" in os.environ:
        os.environ["COMP_LINE"] = _as_hydra_reads(os.environ["COMP_LINE"])
        return False
    if action not in _SCRIPTS:
        raise InputError("-sc needs one key; write `-sc install=bash` or `-sc uninstall=bash`")
    if shell not in _SCRIPTS[action]:
        raise InputError(f"unknown shell {shell!r}; {suggest(shell, _SCRIPTS[action])}")
    print(_SCRIPTS[action][shell])
    return True


def _as_hydra_reads(line: str) -> str:
    """One word for the application, -m so that keys may be swept, the keys, and the last word."""
    *earlier, last = line.partition(" sweep ")[2].split(" ")
    keys = [word for word in earlier if "=" in word and not word.startswith("-")]
    # The shell has not yet taken off its quotes.
    return " ".join(["hamid", "-m", *(key.strip("'\"") for key in keys), last])
