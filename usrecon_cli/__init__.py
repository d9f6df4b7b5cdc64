"""Ultrasound and photoacoustic reconstruction."""
