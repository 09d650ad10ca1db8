"""Billing a sharing study's members from their meters."""

from __future__ import annotations

import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from stochec.errors import InputError
from stochec.problems.sharing.bills import TABLES, Bills, make_bills, worse_off
from stochec.scenarios.fan import as_day
from stochec.workflows.solve import Job
from stochec.workflows.study import Study


def bill_study(study: Study, first: dt.date | str | None, last: dt.date | str | None, job: Job) -> Bills:
    """Call it on every rank."""
    if study.problem.name != "sharing":
        raise InputError(
            f"{study.source.title} is a {study.problem.name} study. Bills need members and tariffs, as in "
            "`stochec example sharing`."
        )
    days = [None if day is None else as_day(day) for day in (first, last)]
    data = study.data
    with job.claim(study, "bill", TABLES) as folder, ThreadPoolExecutor(1) as helper:
        hashes = helper.submit(lambda: study.hashes)  # Of large meters, they take half as long as the bills.
        bills = make_bills(data, *days)
        bills = replace(bills, notes=study.source.notes + bills.notes, folder=folder)
        if folder and job.world.is_root:
            source = {"study": study.location, "overrides": study.source.overrides, "inputs": hashes.result()}
            document = to_document(bills) | source | {"description": study.problem.describe(data)}
            job.save(folder, document, bills.tables, study.source.inputs.values())
    return bills


def to_document(bills: Bills) -> dict[str, Any]:
    return {
        "format": 1,
        "kind": "bill",
        "problem": "sharing",
        "first": str(bills.first),
        "last": str(bills.last),
        **bills.community.drop(columns="month").sum().to_dict(),
        "worse_off": worse_off(bills.bills)["member"].tolist(),
        "notes": bills.notes,
    }
