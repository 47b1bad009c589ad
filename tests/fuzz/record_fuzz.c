/* Log records, each after its length, replayed as if their checksums were right. */
#include "tests/fuzz/fuzz.h"

#include "queue/calendar/schedule.h"
#include "queue/job/history.h"
#include "queue/job/job_codec.h"
#include "queue/job/queue_settings.h"
#include "queue/store/embedded/index/replay.h"
#include "tests/unit/support/fake_runtime.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice bytes = {(const char *)data, size};
    struct log *log = log_new(runtime, &(struct log_options){0});
    struct index index;
    index_init(&index, runtime, log, &(struct set_limits){4, 8});
    frame_find_damage(bytes, bytes);
    for (struct wire_reader reader = {.rest = bytes}; reader.rest.size > 0 && !reader.failed;) {
        struct slice body = wire_get_bytes(&reader);
        struct record record;
        if (!record_decode(body, &record)) {
            continue;
        }
        struct job job = {record.name};
        history_decode(record.history, &(struct history){0});
        queue_settings_decode(record.settings, &(struct queue_settings){0});
        if (job_spec_decode(record.spec, &job.spec) && job.id.size > 0) {
            schedule_from_job(&job, &(struct schedule){0});
        }
        index_replay(&index, &record, body, (struct place){reader.rest.size, 1});
    }
    index_release(&index);
    log_free(log);
    return 0;
}
