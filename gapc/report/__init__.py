"""The report: one offline HTML page that a reviewer could file."""

from gapc.report.page import render
from gapc.report.study import Study
