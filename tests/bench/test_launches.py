from bench.gpu_check import kernels_in_the_source
from bench.launches import launches_in

TEXT = """
%fused (x: f64[]) -> f64[] {
  ROOT %c = f64[] copy(%x)
}

%test (x: f64[]) -> pred[] {
  ROOT %t = pred[] fusion(%x), kind=kLoop, calls=%fused
}

%inner (x: f64[]) -> f64[] {
  %e = (f64[8]{0}, s32[]) custom-call(%x), custom_call_target="cusolver_syevd_ffi"
  ROOT %g = f64[8]{0} get-tuple-element(%e), index=0
}

%outer (x: f64[]) -> f64[] {
  %f = f64[] fusion(%x), kind=kLoop, calls=%fused
  ROOT %w = f64[] while(%f), condition=%test, body=%inner, backend_config={"known_trip_count":{"n":"5"}}
}

ENTRY %main (x: f64[]) -> f64[] {
  %b = f64[] bitcast(%x)
  ROOT %w = f64[] while(%b), condition=%test, body=%outer, metadata={op_name="LOOP_a_1/LOOP_b_2/while"}
}
"""  # noqa: E501


def test_launches_follow_fixed_and_counted_loops():
    assert launches_in(TEXT, {"LOOP_a_1": 100, "LOOP_b_2": 3}) == 3 * (1 + 5) + 4


def test_kernels_are_found_however_they_are_launched():
    assert {"fit_trace", "_selected_first", "compiled_trace"} <= kernels_in_the_source()
