"""Pages, figures, reports and the JSON API. `mzlore.web.app.create_app` is the way in."""
