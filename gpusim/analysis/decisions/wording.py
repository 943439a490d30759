"""Sentences that several kinds of decision share."""

from collections.abc import Mapping

MAX_EXPLAINED = 3  # variants


def question(stem: str, goal: str) -> str:
    return f"{stem}, so that {goal}?" if goal else f"{stem}?"


def passed_over(reasons: Mapping[str, str | None]) -> list[str]:
    """Why some variants cannot win, where their figures do not show it. `reasons` are by each variant's label."""
    findings = [f"With {label}, {reason}." for label, reason in reasons.items() if reason]
    if len(findings) > MAX_EXPLAINED + 1:
        return [*findings[:MAX_EXPLAINED], f"Likewise, {len(findings) - MAX_EXPLAINED} more variants cannot win."]
    return findings


def confidence_text(confidence: float) -> str:
    return "over 99.9%" if confidence > 0.999 else f"{int(1000 * confidence) / 10:g}%"
