"""Faraday's law: m = ηQM/(nF), and the thickness of that mass as solid metal, h = m/(ρA)."""

from math import copysign

from fabctl.recipe.plan import Cell, Deposit

FARADAY_C_MOL = 96485.33212


def mass_mg(cell: Cell, charge_C: float) -> float:
    moles = cell.efficiency_pct / 100 * charge_C / (cell.metal.electrons * FARADAY_C_MOL)
    return moles * cell.metal.molar_mass_g_mol * 1e3


def thickness_um(cell: Cell, charge_C: float) -> float:
    return mass_mg(cell, charge_C) * 10 / (cell.metal.density_g_cm3 * cell.area_cm2)


def planned_charge_C(step: Deposit) -> float:
    """Negative for a stripping step."""
    if step.duration_s is not None:
        return step.current_A * step.duration_s
    if step.mass_mg is not None:
        amount = step.mass_mg / mass_mg(step.cell, 1)
    elif step.thickness_um is not None:
        amount = step.thickness_um / thickness_um(step.cell, 1)
    else:
        amount = step.charge_C or 0.0
    return copysign(amount, step.current_A)


def planned_duration_s(step: Deposit) -> float:
    return step.duration_s or planned_charge_C(step) / step.current_A
