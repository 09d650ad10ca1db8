"""stochec bill"""

from __future__ import annotations

import os
from typing import Annotated

import typer

from stochec.cli.options import Flags, Json, Out, Overwrite, Report, Settings, StudyPath

_SHOWN_MEMBERS = 40


def command(
    study: StudyPath,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day to bill.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day, included.")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    report: Report = True,
    as_json: Json = False,
    settings: Settings = None,
) -> None:
    """Say what each member must pay, from the meters, beside what it would pay alone."""
    # The meters are too short-lived to repay huge pages, which a virtual machine may be slow to give.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    flags = Flags(out=out, overwrite=overwrite, report=report, settings=settings, quiet=True)
    with flags.job() as job:
        from stochec.cli.display import show_ending, show_json, show_pairs, show_table
        from stochec.workflows.bill import bill_study, to_document
        from stochec.workflows.study import Study

        bills = bill_study(Study.open(study, flags.overrides), first, last, job)
    document = to_document(bills)
    if as_json:
        show_json(document | {"bills": bills.bills.to_dict("records"), "folder": bills.folder})
        return
    if len(bills.bills) <= _SHOWN_MEMBERS:
        show_table(bills.bills[["member", "received_kwh", "given_kwh", "alone_eur", "bill_eur"]])
    labels = {
        "bill_eur": f"All bills, {bills.first} to {bills.last}",
        "alone_eur": "With nothing shared",
        "premium_eur": "The community's premium",
    }
    show_pairs({label: f"{document[key]:>z14,.2f} EUR" for key, label in labels.items() if key in document})
    show_ending(bills.notes, bills.folder)
