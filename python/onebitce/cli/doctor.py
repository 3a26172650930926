"""Check the installation, and whether GRC finds and imports the blocks."""

import argparse

from ..programs.doctor import examine

EXAMPLE = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> int:
    findings = list(examine())
    for finding in findings:
        print(f"{finding.level:8}{finding.text}")
        if finding.remedy:
            print(f"{'':8}{finding.remedy}")
    return int(any(finding.level == "PROBLEM" for finding in findings))
