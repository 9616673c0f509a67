"""The shape of a model file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hamid_jax import limits
from hamid_jax.errors import InputError, suggest
from hamid_jax.model.foreign import with_plain_operators


def _or_empty(empty: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: empty if value is None else value)


def _operator(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {value: 1} if isinstance(value, str) else value


def _words(value: Any) -> Any:
    return " ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _scans(value: Any) -> Any:
    """A list of settings' names, or a map from each name to the values to simulate."""
    if isinstance(value, str):
        value = [value]
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return {name: [] for name in value}
    return {} if value is None else value


def _nested_lists(value: Any) -> Any:
    value = _listed(value)
    return [_nested_lists(each) for each in value] if isinstance(value, list | tuple) else value


def _matrices(value: Any) -> Any:
    """One matrix stands for a list of one."""
    value = _nested_lists(value)
    is_nested = isinstance(value, list) and value and isinstance(value[0], list) and value[0]
    return [value] if is_nested and not isinstance(value[0][0], list) else value


def _readout(value: Any) -> Any:
    return {"confusion": value} if isinstance(_listed(value), list | tuple) else value


Operator = Annotated[dict[str, str], BeforeValidator(_operator)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


Pair = Annotated[list[str], BeforeValidator(_listed), Field(min_length=2, max_length=2)]
Words = Annotated[str | None, Field(max_length=limits.LABEL_LENGTH)]


class PriorEntry(_Entry):
    normal: Pair | None = None
    lognormal: Pair | None = None


class LabelEntry(_Entry):
    label: Words = None
    unit: Words = None


class ParameterEntry(_Entry):
    value: Annotated[str | list[str] | None, BeforeValidator(_listed)] = None
    min: str | None = None
    max: str | None = None
    prior: PriorEntry | None = None
    label: Words = None
    unit: Words = None


class JumpEntry(_Entry):
    operator: Operator
    rate: str


class StepEntry(_Entry):
    wait: str | None = None
    drive: Annotated[Operator, _or_empty({})] = {}
    rotate: Operator | None = None
    angle: str | None = None
    repeat: str | None = None
    steps: list["StepEntry"] | None = None


Points = Annotated[
    list[str], BeforeValidator(_listed), Field(min_length=2, max_length=limits.WAVEFORM_POINTS)
]


class AverageEntry(_Entry):
    normal: Pair | None = None
    uniform: Pair | None = None


class WaveformEntry(_Entry):
    times: Points
    values: Points
    between: Literal["linear", "step"] = "linear"


class ExperimentEntry(_Entry):
    state: Annotated[str | dict[str, str], BeforeValidator(_words)]
    measure: dict[str, Operator] = {}
    preparation_error: str = "0"
    delay: str = "0"
    settings: Annotated[dict[str, str], _or_empty({})] = {}
    bases: list[str] = []
    sequence: list[StepEntry] | None = None


class ReadoutEntry(_Entry):
    flip0: str | list[str] = "0"
    flip1: str | list[str] = "0"
    confusion: Annotated[list[list[list[str]]] | None, BeforeValidator(_matrices)] = None


class ModelDocument(_Entry):
    qubits: int | None = Field(None, ge=1, le=limits.QUBITS)
    levels: list[Annotated[int, Field(ge=2, le=limits.LEVELS)]] | None = Field(
        None, min_length=1, max_length=limits.QUBITS
    )
    parameters: dict[str, Annotated[ParameterEntry, _or_empty({})]] = Field(
        {}, max_length=limits.PARAMETERS
    )
    hamiltonian: Annotated[Operator, _or_empty({})] = {}
    jumps: Annotated[list[JumpEntry], _or_empty([])] = []
    experiments: list[ExperimentEntry] = Field([], min_length=1)
    settings: Annotated[dict[str, list[str]], BeforeValidator(_scans)] = Field(
        {}, max_length=limits.SETTINGS
    )
    derived: Annotated[dict[str, str], _or_empty({})] = Field({}, max_length=limits.PARAMETERS)
    graph: Any = None
    positions: Annotated[Any, BeforeValidator(_listed)] = None
    readout: Annotated[ReadoutEntry | None, BeforeValidator(_readout)] = None
    candidates: dict[str, Any] | list[str] | None = None
    average: Annotated[dict[str, AverageEntry], _or_empty({})] = Field(
        {}, max_length=limits.AVERAGES
    )
    waveforms: Annotated[dict[str, WaveformEntry], _or_empty({})] = {}
    frame: Annotated[Operator, _or_empty({})] = {}
    time: LabelEntry | None = None
    controls: dict[str, Annotated[Any, BeforeValidator(_nested_lists)]] | None = None


_SECTIONS: dict[object, type[_Entry]] = {
    "parameters": ParameterEntry,
    "jumps": JumpEntry,
    "experiments": ExperimentEntry,
    "readout": ReadoutEntry,
    "average": AverageEntry,
    "waveforms": WaveformEntry,
    "sequence": StepEntry,
    "prior": PriorEntry,
    "time": LabelEntry,
}
_EXAMPLES: dict[object, str] = {
    "qubits": "qubits: 2",
    "levels": "levels: [3, 2]",
    "settings": "settings: [detuning]",
    "derived": "derived: {pi_time: 1/(2*f)}",
    "parameters": "parameters: {w1: {value: 2.0, min: 0}}",
    "hamiltonian": "hamiltonian: {Z1: w1/2, X1 X2: 0.3}",
    "readout": "readout: {flip0: 0.01, flip1: e1_i}",
    "candidates": "candidates: {weight: 2, jumps: [L, Z]}",
    "average": "average: {d: {normal: [0, spread]}, u: {uniform: [0, 1]}}",
    "waveforms": "waveforms: {W: {times: [0, 1, 2], values: [0, w1, 0], between: linear}}",
    "sequence": "sequence: [{rotate: X1, angle: pi}, {repeat: 8, steps: [{wait: t}]}]",
    "prior": "prior: {normal: [5.02, 0.01]}",
    "frame": "frame: {N2: 2*pi*80}",
    "time": "time: {label: delay, unit: µs}",
    "controls": "controls: {t: {min: 0, max: 60, step: 0.05}}",
    "jumps": "jumps: [{operator: L1, rate: g}]",
    "experiments": "experiments: [{state: x+ 0, measure: {sx: X1}}]",
}


def validate(document: object) -> ModelDocument:
    """Raises InputError with the key of the first mistake and a suggestion."""
    if not isinstance(document, Mapping):
        raise InputError("a model is a map with qubits, parameters, hamiltonian and experiments")
    try:
        checked = ModelDocument.model_validate(with_plain_operators(document))
    except ValidationError as error:
        raise _explained(error) from None
    if (checked.qubits is None) == (checked.levels is None):
        cause = "missing" if checked.qubits is None else "`levels` is given too"
        raise InputError(f"qubits: {cause}; write either `qubits: 2` or `levels: [3, 2]`")
    if not (checked.parameters or checked.candidates):
        raise InputError(f"parameters: missing; write it like `{_EXAMPLES['parameters']}`")
    for k, entry in enumerate(checked.experiments):
        if bool(entry.measure) == bool(entry.bases):
            cause = "`bases` is given too" if entry.bases else "missing"
            raise InputError(
                f"experiments[{k}].measure: {cause}; write `measure: {{sx: X1}}`, or for "
                "bitstrings `bases: [ZZ, XZ]`"
            )
    return checked


def _explained(error: ValidationError) -> InputError:
    # A misspelt key also shows as a missing one, and the spelling is the better message.
    first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    where = first["loc"]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in where).lstrip(".")
    section = "sequence" if where[0] == "experiments" and "sequence" in where[2:3] else where[0]
    if where[0] == "parameters" and "prior" in where[2:3]:
        section = "prior"
    if first["type"] == "extra_forbidden":
        entry = _SECTIONS[section] if len(where) > 1 else ModelDocument
        return InputError(f"{key}: unknown key; {suggest(str(where[-1]), entry.model_fields)}")
    cause = {"missing": "missing", "model_type": "should be a map"}.get(first["type"], first["msg"])
    return InputError(f"{key}: {cause}; write it like `{_EXAMPLES.get(section, 'qubits: 2')}`")
