/* Turns bytes into a request, with llhttp. Its callbacks only collect; they never call out. */
#include <assert.h>
#include <string.h>

#include "http/server/state.h"

enum {
    USUAL_HEAD_SIZE = 512,
    FRAMING_PER_BYTE = 8 /* Enough for a body that comes in chunks of one byte. */
};

static int on_begin(llhttp_t *parser)
{
    struct request *request = parser->data;
    struct connection *connection = request->connection;
    request->phase = PHASE_HEAD;
    buffer_reserve(&request->head, USUAL_HEAD_SIZE);
    deadline_set(&connection->read_deadline, connection->server->options.header_timeout_ms);
    return HPE_OK;
}

/* Trailers come here too, and are dropped. */
static int on_head_text(llhttp_t *parser, const char *data, size_t size)
{
    struct request *request = parser->data;
    if (request->phase == PHASE_HEAD) {
        buffer_append(&request->head, data, size);
    }
    return HPE_OK;
}

/* llhttp lets spaces into most names, where a proxy in front of us may read another header. */
static int on_header_name(llhttp_t *parser, const char *data, size_t size)
{
    if (memchr(data, ' ', size) != NULL) {
        llhttp_set_error_reason(parser, "Space in the name of a header");
        return HPE_USER;
    }
    return on_head_text(parser, data, size);
}

static int on_head_text_end(llhttp_t *parser)
{
    return on_head_text(parser, "", 1);
}

static int on_head_end(llhttp_t *parser)
{
    parser->upgrade = 0; /* An offer of another protocol is ignored, as HTTP allows. */
    return HPE_PAUSED;
}

static bool passes(struct request *request, const char *problem)
{
    if (problem != NULL) {
        llhttp_set_error_reason(&request->connection->parser, problem);
    }
    return problem == NULL;
}

static bool check_line_ends(struct request *request, const char *end)
{
    struct slice bytes = {request->unchecked, (size_t)(end - request->unchecked)};
    return passes(request, conformance_check_line_ends(&request->line_ends, bytes,
                                                       request->phase == PHASE_BODY));
}

static int on_body(llhttp_t *parser, const char *data, size_t size)
{
    struct request *request = parser->data;
    if (!check_line_ends(request, data)) {
        return HPE_USER;
    }
    request->unchecked = data + size;
    request->line_ends.after_content = true;
    request->body_size += size;
    if (request->mode == BODY_UNWANTED) {
        return HPE_OK;
    }
    if (request->mode == BODY_BUFFERED && request->body_size > request->body_limit) {
        request->refusal = REFUSE_BODY_SIZE;
        return -1;
    }
    const struct server *server = request->connection->server;
    if (request->mode == BODY_BUFFERED && request->body.size == 0 &&
        request->declared_size > size && server->buffered < server->options.max_buffered / 8) {
        /* It spares the copies of growing, but a length alone must not claim much memory. */
        buffer_reserve(&request->body,
                       request->declared_size < 8 * size ? request->declared_size : 8 * size);
    }
    buffer_append(&request->body, data, size);
    if (request->body.failed || (request->mode == BODY_BUFFERED &&
                                 !connection_has_room(request->connection, request->body_size))) {
        request->refusal = REFUSE_MEMORY;
        return -1;
    }
    return HPE_OK;
}

static int on_body_end(llhttp_t *parser)
{
    (void)parser;
    return HPE_PAUSED;
}

void parser_start(struct connection *connection)
{
    static const llhttp_settings_t callbacks = {
        .on_message_begin = on_begin,
        .on_url = on_head_text,
        .on_url_complete = on_head_text_end,
        .on_header_field = on_header_name,
        .on_header_field_complete = on_head_text_end,
        .on_header_value = on_head_text,
        .on_header_value_complete = on_head_text_end,
        .on_headers_complete = on_head_end,
        .on_body = on_body,
        .on_message_complete = on_body_end,
    };
    llhttp_init(&connection->parser, HTTP_REQUEST, &callbacks);
    connection->parser.data = &connection->request;
}

static void hand_over(struct connection *connection)
{
    struct request *request = &connection->request;
    const llhttp_t *parser = &connection->parser;
    const struct server_options *options = &connection->server->options;
    if (request->head.failed || parser->http_major != 1) {
        reply_refuse(request, request->head.failed ? REFUSE_MEMORY : REFUSE_VERSION);
        return;
    }
    struct slice headers = buffer_slice(&request->head);
    slice_next(&headers, &(struct slice){0}); /* The target. */
    bool unknown_coding;
    request->method = parser->method;
    request->old_version = parser->http_minor == 0;
    if (!passes(request,
                conformance_check_headers(headers, request->old_version, &unknown_coding)) ||
        unknown_coding) {
        reply_refuse(request, unknown_coding ? REFUSE_CODING : REFUSE_MALFORMED);
        return;
    }
    bool encoded = (parser->flags & (F_CHUNKED | F_TRANSFER_ENCODING)) != 0;
    request->keep_alive = llhttp_should_keep_alive(parser);
    request->declared_size = parser->content_length;
    request->phase = encoded || request->declared_size > 0 ? PHASE_BODY : PHASE_WHOLE;
    request->wire_size = 0;
    request->held = true;
    deadline_set(&connection->read_deadline, options->body_timeout_ms);
    options->on_headers(request, options->context);
    assert(!request->held || request->mode != BODY_UNWANTED);
}

void parser_feed(struct connection *connection, struct slice *input)
{
    struct request *request = &connection->request;
    const struct server_options *options = &connection->server->options;
    bool in_body = request->phase == PHASE_BODY;
    size_t size = input->size;
    if (!in_body && size > options->max_header_size - request->wire_size) {
        size = options->max_header_size - request->wire_size;
    }

    request->unchecked = input->data;
    llhttp_errno_t result = llhttp_execute(&connection->parser, input->data, size);
    if (result == HPE_PAUSED) {
        size = (size_t)(llhttp_get_error_pos(&connection->parser) - input->data);
        llhttp_resume(&connection->parser);
    }
    if ((result != HPE_OK && result != HPE_PAUSED) ||
        !check_line_ends(request, input->data + size)) {
        reply_refuse(request, request->refusal != REFUSE_NOT ? request->refusal : REFUSE_MALFORMED);
        return;
    }
    *input = (struct slice){input->data + size, input->size - size};
    request->wire_size += size;

    if (!in_body) {
        if (result == HPE_PAUSED) {
            hand_over(connection);
        } else if (request->wire_size == options->max_header_size) {
            reply_refuse(request, REFUSE_HEAD_SIZE);
        }
    } else if (request->wire_size >
               options->max_header_size + request->body_size * FRAMING_PER_BYTE) {
        reply_refuse(request, REFUSE_FRAMING_SIZE);
    } else if (result == HPE_PAUSED) {
        request->phase = PHASE_WHOLE;
    } else {
        deadline_credit(&connection->read_deadline, size, options->body_timeout_ms);
    }
}
