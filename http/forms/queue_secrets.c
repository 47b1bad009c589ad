#include "http/forms/queue_secrets.h"

#include "http/json/scan.h"
#include "http/json/write.h"
#include "http/webhook/signing.h"
#include "http/webhook/target.h"

enum {
    SECRET_SIZE_MAX = 512
};

static const char field[] = "signing_secret";
static const char usage[] =
    "it must be a secret, a list of 1 to 8 of them, or null for the daemon's";

static bool is_mask(struct slice secret)
{
    return slice_equal(secret, SLICE(SECRET_MASK));
}

static size_t count_of(struct slice secrets, size_t *masks)
{
    size_t count = 0;
    *masks = 0;
    for (struct slice secret; slice_next(&secrets, &secret); count++) {
        *masks += is_mask(secret);
    }
    return count;
}

static bool read_secret(struct input *input, struct slice value)
{
    struct slice secret;
    if (value.data[0] != '"') {
        return input_check(input, field, usage);
    }
    if (!input_string(input, value, field, &secret)) {
        return false;
    }
    buffer_append(&input->texts, "", 1);
    return is_mask(secret) ||
           input_check(input, field,
                       secret.size > SECRET_SIZE_MAX ? "a secret has 512 characters at most"
                                                     : signing_check_secret(secret));
}

bool queue_secrets_read(struct input *input, struct slice value, struct queue_json *queue)
{
    if (!field_given(value)) {
        return true;
    }
    size_t start = input->texts.size;
    queue->secrets_listed = value.data[0] == '[';
    bool valid = queue->secrets_listed || read_secret(input, value);
    size_t count = 0;
    for (struct slice item; queue->secrets_listed && valid && json_next(&value, NULL, &item);) {
        valid = ++count > SIGNING_SECRETS_MAX ? input_check(input, field, usage)
                                              : read_secret(input, item);
    }
    queue->settings.signing_secrets = input_since(input, start);
    return valid && (queue->settings.signing_secrets.size > 0 || input_check(input, field, usage));
}

bool queue_secrets_unmask(struct queue_json *queue, struct slice stored, struct buffer *room,
                          struct problem *problem)
{
    struct slice given = queue->settings.signing_secrets;
    size_t masks;
    size_t stored_count = count_of(stored, &masks);
    size_t given_count = count_of(given, &masks);
    if (masks == 0) {
        return true;
    }
    if (stored_count == 0) {
        return problem_in_field(problem, field, "it is a mask; send the real one");
    }
    if (queue->secrets_listed && masks != stored_count) {
        return problem_in_field(problem, field,
                                "the queue has %zu, so it is unclear which the masks stand for; "
                                "send as many masks, or the real secrets",
                                stored_count);
    }
    if (masks == given_count) {
        queue->fields &= ~(unsigned)QUEUE_SIGNING_SECRETS;
        return true;
    }
    for (struct slice secret; slice_next(&given, &secret);) {
        if (is_mask(secret)) {
            slice_next(&stored, &secret);
        }
        buffer_append(room, secret.data, secret.size + 1);
    }
    queue->settings.signing_secrets = buffer_slice(room);
    return !room->failed || problem_no_memory(problem);
}

void queue_secrets_write(struct buffer *out, struct slice secrets, enum job_view view)
{
    size_t masks;
    bool listed = count_of(secrets, &masks) > 1;
    if (listed) {
        json_put_raw(out, field, SLICE("["));
    }
    for (struct slice secret; slice_next(&secrets, &secret);) {
        json_put_string(out, listed ? NULL : field,
                        view == VIEW_EXPORT ? secret : SLICE(SECRET_MASK));
    }
    if (listed) {
        json_close(out, "]");
    }
}
