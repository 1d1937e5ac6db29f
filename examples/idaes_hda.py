"""Toluene to benzene in IDAES: the process and its network, designed in two steps and together.

    feed -> mixer -> heater -> reactor -> cooler -> flash -> liquid product
              ^                                       |
              +----------- recycle ---- splitter <----+
                                           +-> purge

A smaller purge saves hydrogen, but sends more methane through the heater and the cooler. Their heat
looks dear until the network recovers it. It needs the extra `idaes`. The prices are made up.
"""

import copy
import logging

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.util.initialization import propagate_state
from idaes.core.util.utility_minimization import min_utility
from idaes.models import unit_models
from idaes.models.properties import modular_properties as modular
from idaes.models.properties.modular_properties.examples import HC_PR, BT_ideal
from idaes.models.properties.modular_properties.pure import NIST, ConstantProperties
from idaes.models.properties.modular_properties.state_definitions import FcTP
from pyomo.network import Arc

import pyomo_hen as hen

u, pounce = pyo.units, pyo.SolverFactory("pounce")
EMAT, FUEL, WATER = 20, 400, 20  # K, and prices per kW-year
# Antoine's constants (bar, K) and mol/m3. Those of IDAES's example end at the critical point.
LIQUIDS = {
    "benzene": ((4.01814, 1203.835, -53.226), 11200),
    "toluene": ((4.07827, 1343.943, -53.773), 9400),
}


def add_packages(fs):
    """Ideal phases, with the data of IDAES's examples."""
    config = copy.deepcopy(BT_ideal.configuration) | {"state_definition": FcTP}
    for name, (antoine, density) in LIQUIDS.items():
        species, data = config["components"][name], config["components"][name]["parameter_data"]
        species |= {"pressure_sat_comp": NIST, "dens_mol_liq_comp": ConstantProperties.Constant}
        data["pressure_sat_comp_coeff"] = dict(zip("ABC", antoine, strict=True))
        data["dens_mol_liq_comp_coeff"] = density
        terms = data["cp_mol_liq_comp_coeff"]  # its figures are per mol, but its units per kmol
        terms |= {key: (1000 * c, unit) for key, (c, unit) in terms.items()}
    for name in ("hydrogen", "methane"):
        config["components"][name] = HC_PR.configuration["components"][name]
    config["state_bounds"] = {
        "flow_mol_comp": (0, 10, 1000, u.mol / u.s),
        "temperature": (273.15, 350, 1100, u.K),
        "pressure": (5e4, 1e6, 5e6, u.Pa),
    }
    fs.props = modular.GenericParameterBlock(**config)
    change = {"toluene": -1, "hydrogen": -1, "benzene": 1, "methane": 1}
    fs.reactions = modular.GenericReactionParameterBlock(
        property_package=fs.props,
        base_units=config["base_units"],
        rate_reactions={"hda": {"stoichiometry": {("Vap", n): c for n, c in change.items()}}},
    )


def flowsheet():
    """Simulated at a first guess."""
    m = pyo.ConcreteModel()
    fs = m.fs = FlowsheetBlock(dynamic=False)
    add_packages(fs)
    props, no_balance = {"property_package": fs.props}, unit_models.MomentumMixingType.none
    fs.mixer = unit_models.Mixer(
        **props, inlet_list=["feed", "recycle"], momentum_mixing_type=no_balance
    )
    fs.heater = unit_models.Heater(**props)
    fs.reactor = unit_models.StoichiometricReactor(**props, reaction_package=fs.reactions)
    fs.cooler = unit_models.Heater(**props)
    fs.flash = unit_models.Flash(**props)
    fs.splitter = unit_models.Separator(**props, outlet_list=["purge", "recycle"])
    loop = [
        (fs.mixer.outlet, fs.heater.inlet),
        (fs.heater.outlet, fs.reactor.inlet),
        (fs.reactor.outlet, fs.cooler.inlet),
        (fs.cooler.outlet, fs.flash.inlet),
        (fs.flash.vap_outlet, fs.splitter.inlet),
        (fs.splitter.recycle, fs.mixer.recycle),
    ]
    fs.pipe = Arc(range(len(loop)), rule=lambda _, k: loop[k], directed=True)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    for port, flows in (
        (fs.mixer.feed, (0.01, 10, 15, 1)),
        (fs.mixer.recycle, (0.5, 0.02, 18, 30)),
    ):
        for name, flow in zip(("benzene", "toluene", "hydrogen", "methane"), flows, strict=True):
            port.flow_mol_comp[0, name] = flow
        port.temperature[0], port.pressure[0] = 300, 25e5
    fs.mixer.feed.fix()
    fs.mixer.outlet.pressure.fix(25e5)
    fs.heater.outlet.temperature.fix(850)
    fs.reactor.rate_reaction_extent.fix(9)
    fs.cooler.outlet.temperature.fix(320)
    fs.flash.heat_duty.fix(0)
    fs.flash.deltaP.fix(0)
    fs.splitter.split_fraction[0, "purge"].fix(0.25)
    for (source, _), pipe in zip(loop, fs.pipe.values(), strict=True):
        source.parent_block().initialize(solver="pounce", outlvl=logging.ERROR)
        propagate_state(pipe)
    pyo.assert_optimal_termination(pounce.solve(m))
    return m


def design(title, m, gap):
    pyo.SolverFactory("hen.global").solve(m, gap=gap, time_limit=120)
    assert m.fs.hen.network().check()
    total, purge = pyo.value(m.total), m.fs.splitter.split_fraction[0, "purge"].value
    print(f"{title}: {total:,.0f} a year, with a purge of {purge:.1%}")
    return total


m = flowsheet()
fs = m.fs
hydrogen, purged = fs.mixer.feed.flow_mol_comp[0, "hydrogen"], fs.splitter.purge.flow_mol_comp
conditions = [
    (hydrogen, 10, 40),
    (fs.splitter.split_fraction[0, "purge"], 0.1, 0.5),
    (fs.cooler.outlet.temperature[0], 315, 340),
]
for variable, low, high in conditions:
    variable.unfix()
    variable.bounds = low, high
reacting = fs.reactor.inlet.flow_mol_comp
fs.excess = pyo.Constraint(expr=reacting[0, "hydrogen"] >= 4 * reacting[0, "toluene"])
m.materials = pyo.Expression(expr=(4e4 * hydrogen + 2e6 * purged[0, "benzene"]) * u.s / u.mol)

# Step one pays for all heat as utilities. Step two designs the network for those conditions.
heat = (FUEL * fs.heater.heat_duty[0] - WATER * fs.cooler.heat_duty[0]) / (1000 * u.W)
m.total = pyo.Objective(expr=m.materials + heat)
pyo.assert_optimal_termination(pounce.solve(m))
for variable, *_ in conditions:
    variable.fix()
fs.hen = hen.NetworkBlock(
    heaters=[fs.heater, fs.cooler],
    h=0.4,
    emat=EMAT,
    utilities=[
        hen.Utility("fuel", "hot", 1200, 1200, h=0.2, price=FUEL),
        hen.Utility("water", "cold", 285, 295, h=1, price=WATER),
    ],
    cost=hen.Cost(fixed=2000, area=150),
    curve_tolerance=8,
)
m.total.expr = m.materials + fs.hen.total_annual_cost
two_steps = design("In two steps", m, gap=0.005)

# Free compositions move the dew points, so nothing is proved: a wide gap ends the search early.
for variable, *_ in conditions:
    variable.unfix()
together = design("Together", m, gap=0.7)
print(f"Designing together saves {1 - together / two_steps:.1%}")
assert together < 0.98 * two_steps

# min_utility takes each stream as straight, and counts no area.
loads = fs.hen.network().utility_loads()
fs.hen.deactivate()
for variable, *_ in conditions:
    variable.fix()
min_utility(fs, [fs.heater], [fs.cooler], EMAT, DG_units=u.kW)
m.total.expr = fs.Qs
pyo.assert_optimal_termination(pounce.solve(m))
print(f"The network burns {loads['fuel']:.0f} kW and rejects {loads['water']:.0f} kW")
print(f"min_utility burns {abs(fs.Qs.value):.0f} kW and rejects {fs.Qw.value:.0f} kW")
assert loads["fuel"] >= fs.Qs.value - 0.01
assert abs((loads["water"] - loads["fuel"]) - (fs.Qw.value - fs.Qs.value)) < 0.01
