"""A project's control page, and the files that it may load. All of this blocks."""

from urllib.parse import quote

from fmbridge.data.projects import windows_paths
from fmbridge.data.projects.model import Project


def page_url(project: Project, board: str) -> str | None:
    path = "/".join(windows_paths.parts(project.control_page))
    return f"/boards/{board}/project/{quote(path)}" if path else None
