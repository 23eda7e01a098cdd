import argparse

from benchmarks import bloch, factor, growth, methods, million, response, solids, step, stray

BENCHMARKS = {
    function.__name__: function
    for function in (
        step.step,
        step.startup,
        solids.degrees,
        solids.piezo,
        factor.cholesky,
        growth.ranks,
        growth.balance,
        stray.stray,
        stray.sp4,
        methods.orders,
        methods.relaxation,
        methods.modes,
        bloch.bloch,
        response.response,
        growth.refinement,
        growth.size,
        million.million,
    )
}

parser = argparse.ArgumentParser(description="Time mellg. Keep the machine otherwise idle.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(BENCHMARKS)}")
names = parser.parse_args().names or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {unknown.pop()}")
for name in names:
    BENCHMARKS[name]()
