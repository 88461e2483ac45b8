# See queues.py for what a job does.
require "json"
require "socket"
require "sidekiq"
require "sidekiq/api"

Sidekiq.redis = { url: ENV.fetch("REDIS_URL") } unless Sidekiq.server?
Sidekiq.configure_server { |config| config.redis = { url: ENV.fetch("REDIS_URL") } }

def path(name) = File.join(ENV.fetch("JOB_DIRECTORY"), name)

class Job
  include Sidekiq::Worker

  def perform(payload)
    result = UNIXSocket.open(path("jobs.sock")) do |test|
      test.puts(JSON.generate(payload))
      test.readline(chomp: true)
    end
    # Sidekiq keeps no results of its own.
    Sidekiq.redis { |redis| redis.rpush("result:#{jid}", result) }
  end
end

unless Sidekiq.server?
  case ARGV.first
  when "produce"
    ids = JSON.load_file(path("payloads.json")).map { |payload| Job.perform_async(payload) }
    results = ids.map { |id| Sidekiq.redis { |redis| redis.blpop("result:#{id}").last } }
    File.write(path("results.json"), JSON.generate(results))
  when "workers"
    puts Sidekiq::ProcessSet.new.count
  end
end
