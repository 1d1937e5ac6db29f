"""IDAES flowsheets for the tests, on property packages that need no compiled library."""

import pyomo.environ as pyo
from idaes.core import Component, FlowsheetBlock, LiquidPhase
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.properties.modular_properties import GenericParameterBlock
from idaes.models.properties.modular_properties.eos.ideal import Ideal
from idaes.models.properties.modular_properties.examples import BT_ideal
from idaes.models.properties.modular_properties.pure import Perrys
from idaes.models.properties.modular_properties.state_definitions import FTPx
from idaes.models.unit_models import Heater

u = pyo.units


def flowsheet(slope=0.0, **options):
    """With the package `oil`, of which a mol/s has an FCp of 0.1 + slope * T kW/K."""
    heat = [(1e5, 1), (1e6 * slope, 2), (0, 3), (0, 4), (0, 5)]
    data = {
        "mw": (0.1, u.kg / u.mol),
        "enth_mol_form_liq_comp_ref": (0, u.J / u.mol),
        "cp_mol_liq_comp_coeff": {str(n): (c, u.J / u.kmol / u.K**n) for c, n in heat},
        "dens_mol_liq_comp_coeff": {"eqn_type": 2, "1": 10, "2": 0, "3": 0, "4": 0},
    }
    oil = {"type": Component, "enth_mol_liq_comp": Perrys, "dens_mol_liq_comp": Perrys}
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(**{"dynamic": False} | options)
    m.fs.oil = GenericParameterBlock(
        components={"oil": oil | {"parameter_data": data}},
        phases={"Liq": {"type": LiquidPhase, "equation_of_state": Ideal}},
        base_units=BT_ideal.configuration["base_units"],
        state_definition=FTPx,
        state_bounds={"temperature": (250, 400, 900, u.K), "flow_mol": (0, 1, 1e6, u.mol / u.s)},
        pressure_ref=(1e5, u.Pa),
        temperature_ref=(300, u.K),
    )
    return m


def add_heater(m, name, flow, supply, target, package=None):
    """A Heater with its inlet and its outlet temperature fixed, and nothing solved."""
    m.fs.add_component(name, unit := Heater(property_package=package or m.fs.oil))
    unit.inlet.flow_mol.fix(flow)
    unit.inlet.temperature.fix(supply)
    unit.inlet.pressure.fix(1e5)
    for fraction in unit.inlet.mole_frac_comp.values():
        fraction.fix(len(m.fs.time) / len(unit.inlet.mole_frac_comp))
    unit.outlet.temperature.fix(target)
    return unit


def boiling(supply, target):
    """Hot oil, and benzene with toluene, which boils from 365 to 372 K. It is solved."""
    m = flowsheet()
    m.fs.mixture = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    units = (
        add_heater(m, "cooler", 400, 430, 330),
        add_heater(m, "boiler", 80, supply, target, m.fs.mixture),
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m))
    return m, list(units)


def as_heaters(problem, **options):
    m = flowsheet(**options)
    return m, [add_heater(m, s.name, 10 * s.fcp, s.supply, s.target) for s in problem.streams]
