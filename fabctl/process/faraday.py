"""Faraday's law: m = ηQM/(nF), and the thickness of that mass as solid metal, h = m/(ρA)."""

from math import copysign

from fabctl.recipe.plan import Deposit

FARADAY_C_MOL = 96485.33212


def mass_mg(step: Deposit, charge_C: float) -> float:
    moles = step.efficiency_pct / 100 * charge_C / (step.metal.electrons * FARADAY_C_MOL)
    return moles * step.metal.molar_mass_g_mol * 1e3


def thickness_um(step: Deposit, charge_C: float) -> float:
    return mass_mg(step, charge_C) * 10 / (step.metal.density_g_cm3 * step.area_cm2)


def planned_charge_C(step: Deposit) -> float:
    """Negative for a stripping step."""
    if step.duration_s is not None:
        return step.current_A * step.duration_s
    if step.mass_mg is not None:
        amount = step.mass_mg / mass_mg(step, 1)
    elif step.thickness_um is not None:
        amount = step.thickness_um / thickness_um(step, 1)
    else:
        amount = step.charge_C or 0.0
    return copysign(amount, step.current_A)


def planned_duration_s(step: Deposit) -> float:
    return step.duration_s or planned_charge_C(step) / step.current_A
