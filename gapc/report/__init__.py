"""The report: one offline HTML page that a reviewer could file, with the answer first."""

from gapc.report.page import render, summary
from gapc.report.settings import Settings
from gapc.report.study import run_study
