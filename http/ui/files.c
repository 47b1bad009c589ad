#include "http/ui/files.h"

#include "queue/base/incbin.h"

/* clang-format off */
#define SCRIPTS(EACH)                                                                              \
    EACH(actions) EACH(activity) EACH(api) EACH(app) EACH(attention) EACH(bulk) EACH(charts)       \
    EACH(dead_letters) EACH(dialog) EACH(dom) EACH(editor) EACH(format) EACH(holds) EACH(job)      \
    EACH(job_fields) EACH(job_filter) EACH(jobs) EACH(new_job) EACH(overview) EACH(payload)        \
    EACH(queue) EACH(queues) EACH(schedule) EACH(schedules) EACH(sign_in) EACH(when) EACH(widgets)
/* clang-format on */
#define EMBED_SCRIPT(name) EMBED_FILE(name##_js, "http/ui/" #name ".js")
#define SCRIPT_ROW(name) {"/ui/" #name ".js", "text/javascript; charset=utf-8", name##_js},

EMBED_FILE(index_html, "http/ui/index.html")
EMBED_FILE(openapi_json, "http/api/openapi.json")
EMBED_FILE(style_css, "http/ui/style.css")
EMBED_FILE(icon_svg, "http/ui/icon.svg")
SCRIPTS(EMBED_SCRIPT)

static const struct {
    const char *path;
    const char *type;
    struct slice (*bytes)(void);
} files[] = {{"/", "text/html; charset=utf-8", index_html},
             {"/openapi.json", "application/json", openapi_json},
             {"/ui/style.css", "text/css; charset=utf-8", style_css},
             {"/ui/icon.svg", "image/svg+xml", icon_svg},
             SCRIPTS(SCRIPT_ROW)};

bool files_serve(struct request *request)
{
    for (size_t i = 0; i < sizeof files / sizeof files[0]; i++) {
        if (slice_equal(request_path(request), slice_of(files[i].path))) {
            request_add_header(
                request, "Content-Security-Policy",
                SLICE("default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                      "connect-src 'self'; base-uri 'none'; form-action 'none'; "
                      "frame-ancestors 'none'; require-trusted-types-for 'script'"));
            request_add_header(request, "X-Content-Type-Options", SLICE("nosniff"));
            request_add_header(request, "Cache-Control", SLICE("no-cache"));
            request_reply(request, 200, files[i].type, files[i].bytes());
            return true;
        }
    }
    return false;
}
