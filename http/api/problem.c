#include "http/api/problem.h"

#include <stdarg.h>
#include <stdio.h>

#include "http/api/json_write.h"

bool problem_set(struct problem *problem, int status, const char *code, const char *format, ...)
{
    *problem = (struct problem){status, code};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem->message, sizeof problem->message, format, arguments);
    va_end(arguments);
    return false;
}

bool problem_in_field(struct problem *problem, const char *field, const char *format, ...)
{
    char cause[sizeof problem->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    problem_set(problem, 400, "invalid_field", "%s: %s", field, cause);
    snprintf(problem->field, sizeof problem->field, "%s", field);
    return false;
}

bool problem_no_memory(struct problem *problem)
{
    return problem_set(problem, 503, "unavailable", "laterd is out of memory; try again");
}

void problem_reply(const struct problem *problem, struct request *request)
{
    struct buffer out = {0};
    buffer_printf(&out, "{\"error\":{");
    json_put_string(&out, "code", slice_of(problem->code));
    json_put_string(&out, "message", slice_of(problem->message));
    if (problem->field[0] != '\0') {
        json_put_string(&out, "field", slice_of(problem->field));
    }
    buffer_printf(&out, "}}\n");
    if (problem->status == 503) {
        request_add_header(request, "Retry-After", SLICE("1"));
    }
    request_reply(request, problem->status, "application/json",
                  out.failed ? SLICE("") : buffer_slice(&out));
    buffer_free(&out);
}
