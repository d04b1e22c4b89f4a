"""Seeded patients whose true signal is known, for the demo, load tests and scoring."""

from service.simulator.bedside import WARM_UP, SimulatedPatient, ward
from service.simulator.physiology import Crisis
from service.simulator.sensors import CALM, FIBRILLATION, SHIVERING, Artefact, Noise

__all__ = ["CALM", "FIBRILLATION", "SHIVERING", "WARM_UP", "Artefact", "Crisis", "Noise", "SimulatedPatient", "ward"]
