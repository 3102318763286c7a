"""The chart in docs/performance.md."""

from html import escape

_LEFT, _WIDTH, _ROW, _TOP = 290, 380, 30, 62


def draw(rows):
    """`rows` are (label, ratio to direct access, whether it is ours)."""
    scale, height = _WIDTH / max(ratio for _, ratio, _ in rows), _TOP + _ROW * len(rows) + 16
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 740 {height}" width="740" '
        'font-family="sans-serif" font-size="14" fill="#1f2328">',
        f'<rect width="740" height="{height}" rx="8" fill="#fff"/>',
        '<text x="20" y="28" font-size="16" font-weight="bold">32-bit values a second at '
        "115200 baud, against a private cable</text>",
    ]
    for n, (label, ratio, ours) in enumerate(rows):
        y, colour = _TOP + n * _ROW, "#1f6feb" if ours else "#8c959f"
        parts += [
            f'<text x="{_LEFT - 10}" y="{y + 15}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{_LEFT}" y="{y}" width="{ratio * scale:.1f}" height="20" fill="{colour}"/>',
            f'<text x="{_LEFT + max(ratio, 1) * scale + 8:.1f}" y="{y + 15}">{ratio:.2f}x</text>',
        ]
    x = _LEFT + scale
    parts += [
        f'<path d="M{x:.1f} {_TOP - 6}V{height - 18}" stroke="#1f2328" stroke-dasharray="3"/>',
        f'<text x="{x:.1f}" y="{_TOP - 10}" font-size="12" text-anchor="middle">direct</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)
