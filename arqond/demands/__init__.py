"""Demand Manager: the ledger, registration checks, sizing and buffers."""
